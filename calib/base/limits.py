"""Sizes past which input is refused. All are far above real use; docs/limits.md lists them."""

TOML_BYTES = 1_000_000
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 50
EXPRESSION_OPERATORS = 500
STATES = 200
VARIANTS = 12
FREE_PARAMETERS = 50
KNOTS = 1500
DRAFTED_SITES = 30  # of wastewater, each with a scale of its own
GROUPS, LINKED_GROUPS = 500, 100
GROUP_PARAMETERS = 1000  # free numbers, counted once for each group that has its own
MATRIX_ROWS = 2_000_000  # of a file that lists pairs of groups, which may hold many countries
WITHOUT_GRADIENT = 20  # parameters and knots; beyond that, the sampler needs a gradient
PARTICLES = 65_536
PARTICLE_TIMES = 30_000_000  # particles times the times that a filter stops at; it keeps each one's parent
RUNS = 1_000_000
DELAY_DAYS = 365
PROFILE_DAYS = 3650
DAYS = 100_000
LONG_RUN_DAYS = 20_000_000
GRID_POINTS = 10_000

DATA_BYTES = 4_000_000_000
IN_MEMORY_BYTES = 200_000_000  # files that cannot be read row by row, such as workbooks and JSON
LINE_LENGTH = 2_000_000
ROWS = 50_000_000
CELLS = 20_000_000
READER_BYTES = 3_000_000_000  # the memory of the process that reads a binary file
READER_SECONDS = 300  # for which that process may give no rows

SERVICE_UPLOAD_BYTES = 50_000_000
SERVICE_UNPACKED_BYTES = 500_000_000
SERVICE_QUEUE = 200
SERVICE_FREE_PARAMETERS = 20
SERVICE_KNOTS = 400
SERVICE_STATE_DAYS = 60_000
SERVICE_ESS = 20_000
SERVICE_BUDGET = 30_000_000
SERVICE_SECONDS = 3600
SERVICE_ANSWER_SECONDS = 600  # for what a request waits for, such as a draft or a forecast
SERVICE_REGIONS = 500
SERVICE_DAYS_AHEAD = 365
SERVICE_NAME_LENGTH = 120
SERVICE_DISK_GB = 50
