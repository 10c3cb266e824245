"""The user's own crystals, of any symmetry. `ictp learn` labels the same cells."""
