"""Reading and writing: graphs, models, signals, and the formats of other tools."""
