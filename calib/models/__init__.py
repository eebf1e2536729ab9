"""What a model is: expressions, the model file and the reproduction number."""
