from edgemon.cli import main

raise SystemExit(main())
