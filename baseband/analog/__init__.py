"""The paper's analog frame: Φ and Ψ, the frame's cells, and the energy receiver."""
