"""Which point is best, how sure that is, and whether a run can stop.

`recommendation` names the point. `findings` judges it: it draws `paths`, finds their `optima`,
weighs the `best_trial`, and lists its `doubts`. `assessment` presents that in a `printout`, and
`stopping` acts on it. For several objectives, `front_advice`, `front_findings` and
`front_assessment` take the three main parts. `examination` is the way in to both.
"""
