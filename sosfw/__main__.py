"""`python -m sosfw`."""

from sosfw.cli import main

raise SystemExit(main())
