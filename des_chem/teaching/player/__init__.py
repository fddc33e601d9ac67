"""A page that plays a run.

`recorder.py` takes the numbers from the engine, `narration.py` puts each event in the paper's words, and
`page.py` joins them to `player.html`, `player.css` and `player.js`, which only draw what they are given.
"""
