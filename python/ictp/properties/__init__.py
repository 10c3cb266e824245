"""`ictp properties`: what a model predicts for crystals, and how far its data back that.

`survey.py` calls one module for each group of properties. Each measures through a `Probe`, which
hides whether the calculator is the model or a labeller, and writes on a `Sheet`.
"""
