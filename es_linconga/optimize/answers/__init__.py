"""Which point is best, how sure that is, and whether a run can stop.

`recommendation` chooses among some `proposals`. `findings` judges that advice on the posterior's
paths: it finds their `optima`, and with them the `regret`, and lists its `doubts`. An `assessment`
or a `front_assessment` presents the findings in a `printout`, and `stopping` acts on them.
Both kinds inherit their `explanations`, which rest on the `insights` and the `report`.
"""
