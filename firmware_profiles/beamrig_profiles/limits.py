"""The stated limits, well above real use. The manual's page of limits lists them."""

ELEMENTS = 1024  # with CHAINS, keeps the simulator's sums below 2^53
CHAINS = 32
PHASE_BITS = 12
STATE_BITS = 16  # phase and gain bits together
TABLE_DEPTH = 4096
WORDS_PER_SLOT = 1024
RESOLUTION = 8192
PATHS = 16  # paths that a training looks for
SLOTS = 1_000_000
CODEBOOK_WEIGHTS = 20_000_000  # beams × elements × chains
SETTINGS_BYTES = 1 << 20  # a TOML file
DATA_BYTES = 256 << 20  # any other input file
NESTING = 32
LEVEL_DB = 300  # transmit levels and receive gains lie within ± this
SNR_DB = 200
