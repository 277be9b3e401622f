"""The paper's study, with its rival models and other heads on our own network."""
