"""Tests of models against each other, and against data that they have not seen."""
