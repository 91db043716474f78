import sys

from hmfmpi.cli import main

sys.exit(main())
