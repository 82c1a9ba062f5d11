"""Users' tables, lists of flares and regions, and the labels and covariates that come from them."""
