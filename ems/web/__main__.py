"""The console as the daemon's child."""

import sys

from ems.web.lifeline import end_with_parent
from ems.web.options import Options
from ems.web.server import serve
from models.errors import InputError

end_with_parent()
try:
    serve(Options.model_validate_json(sys.argv[1]))
except InputError as error:
    print(f"The web console cannot start: {error}", file=sys.stderr)
    sys.exit(2)
