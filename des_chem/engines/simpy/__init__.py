"""The SimPy engine: the paper's Algorithm 7, written to be read.

| Step | What it does | Where |
|---|---|---|
| 1 | Initialize | `NextReactionEngine.__init__`, in `engine.py` |
| 2, 3 | The first a_k and P_k | `ChannelProcess.update` and `begin`, in `channel.py` |
| 4 | Δt_k = (P_k − T_k)/a_k | `ChannelProcess.next_time` |
| 5, 6, 14 | Find the earliest, move t to it, and repeat | `NextReactionEngine.run` |
| 7 | A delayed reaction completes | `Completions.happen`, in `events/scheduled.py` |
| 8 to 13 | A reaction initiates, and the clocks follow | `ChannelProcess.run` |

The other files add what the paper lacks: `sources.py` connects the other events, `shared_time.py`
lets clocks share a factor, `race.py` orders waits that floats cannot, `moments.py` saves and
restores a run, and `simulation.py` is what users hold.
"""
