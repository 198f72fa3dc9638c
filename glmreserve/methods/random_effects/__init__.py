"""The default model: random terms for paid claims, for incurred ones, or for both."""
