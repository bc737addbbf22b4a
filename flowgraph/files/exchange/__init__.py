"""The formats of other tools: SDF3, PNML and VCD."""
