"""The stated limits, well above real use. docs/reference/files.md lists them."""

ELEMENTS = 1024  # with CHAINS, keeps the simulator's sums below 2^53
CHAINS = 32
PHASE_BITS = 12
STATE_BITS = 16  # phase and gain bits together
TABLE_DEPTH = 4096
WORDS_PER_SLOT = 1024
SUBCARRIERS = 1024
BAND_COEFFICIENTS = 1 << 22  # subcarriers × MS elements × BS elements: 64 MB for each copy of the channel
BAND_WORDS = 1 << 15  # subcarriers × words × chains in a slot: no more than a narrowband slot may have
RESOLUTION = 8192
PATHS = 16  # paths that a training looks for
SLOTS = 1_000_000
SAMPLE_BYTES = 1 << 30  # a run's ADC words, which it holds in memory
CODEBOOK_WEIGHTS = 20_000_000  # beams × elements × chains
SETTINGS_BYTES = 1 << 20  # a TOML file
TABLE_BYTES = 32 << 20  # a table, a beambook or a list of SPI transfers
TABLE_LINES = 1_000_000
LINE_CHARACTERS = 1 << 17
DATA_BYTES = 256 << 20  # any other input file
VARIABLES = 10_000  # in a .npz or .mat file
NESTING = 32
LEVEL_DB = 300  # transmit levels and receive gains lie within ± this
SNR_DB = 200
