import sys

from lmm_addin.cli import main

sys.exit(main())
