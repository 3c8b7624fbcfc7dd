"""NUTS, MAP and QMLE on a model's one compiled graph. Nothing here names a model."""
