"""The SimPy engine: the paper's Algorithm 7, written to be read.

Two processes take turns. Paths are from `des_chem/`, and files with no folder are in this one.

| Step | What it does | In order, in | Computed in |
|---|---|---|---|
| 1 | Initialize | `NextReactionEngine.__init__`, in `engine.py` | `State`, `LiveClock`, `Completions` |
| 2 | The first a_k | `NextReactionEngine.__init__` | `ChannelProcess.update`, in `channel.py` |
| 3 | P_k = ln(1/r_k) | `NextReactionEngine.__init__` | `LiveClock.draw_next_firing`, in `clocks/live.py` |
| 4 | Δt_k = (P_k − T_k)/a_k | `NextReactionEngine.run` | `LiveClock.due`, in `clocks/live.py` |
| 5, 6 | Δ, the least; t = t + Δ | `NextReactionEngine.run` | `EventCalendar.first`, in `events/calendar.py` |
| 7 | A delayed reaction completes | `Completions.happen`, in `events/scheduled.py` | `State.carry_out` |
| 8 to 10 | A reaction initiates | `ChannelProcess.run`, in `channel.py` | Likewise, in `engines/state.py` |
| 11 | T_k = T_k + a_k·Δ | `ChannelProcess.update`, whenever a_k changes | `LiveClock.rescale` |
| 12 | P_k = P_k + ln(1/r) | `ChannelProcess.run` | `LiveClock.draw_next_firing` |
| 13 | The new a_k, after any event | `NextReactionEngine.update_dependents` | `ChannelProcess.update` |
| 14 | Return to step 4, or quit | `NextReactionEngine.run` | `NextReactionEngine.run_until` quits |

ln(1/r) itself is `exponential`, in `clocks/philox.py`. `sources.py` makes the clocks and the lists s_k.

The other files add what the paper lacks. `sources.py` also connects the other events, `shared_time.py`
lets clocks share a factor, `race.py` orders waits that floats cannot, `gap_chooser.py` and `thinner.py` serve
`next_gap` and `age`, `moments.py` saves and restores a run, and `simulation.py` is what users hold.
"""
