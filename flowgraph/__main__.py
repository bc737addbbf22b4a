"""``python -m flowgraph``."""

from flowgraph.cli import main

raise SystemExit(main())
