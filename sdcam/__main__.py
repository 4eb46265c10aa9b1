import sys

from sdcam.cli.main import main

sys.exit(main())
