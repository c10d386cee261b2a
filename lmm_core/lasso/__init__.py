"""The Lasso of the response, and the scores."""
