"""The paper's model, a network for the temperature and one for the front, and the optimisers that train it."""
