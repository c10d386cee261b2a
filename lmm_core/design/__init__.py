"""From a table to a design: the response, covariates, predictors and clusters."""
