import sys

from femal.cli import main

sys.exit(main())
