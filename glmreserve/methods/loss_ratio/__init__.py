"""The additive method, and Riegel's generalization of it to uncertain volumes."""
