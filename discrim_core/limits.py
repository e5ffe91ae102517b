"""The stated limits. Each lies above what users bring; past one, a job is refused at once."""

CONFIG_BYTES = 1 << 20
CONFIG_DEPTH = 20
CONFIG_NODES = 100_000  # with aliases written out
COLUMNS = 101_000  # in a table, whether used or not: the most variables, and room for labels and ids
VARIABLES = 100_000
TABLED_VARIABLES = 5_000  # with more, outputs hold no table of variables by variables
GROUPS = 2_000
LEVELS = 1_000  # of a categorical column
FOLDS = 1_000
REPEATS = 100
BY_VALUES = 10_000
CANDIDATES = 1_000
SUBCLASSES = 200  # of one group
ITERATIONS = 1_000
NEIGHBOURS = 5_000_000
HELD_PIXEL_VALUES = 1 << 26  # labelled pixels × variables, for kernels and neighbours
CELLS = 200_000  # groups × folds × by values: each cell has its own moments
MOMENTS = 1 << 28  # the numbers that hold the cross-products, as matrices or as rows: 2 GiB
SAS_PROGRAM_BYTES = 1 << 24  # a program may hold its data lines
LINE_BYTES = 1 << 24  # of a text file
WORKBOOK_TEXT_BYTES = 1 << 28  # a workbook's shared strings and styles, unpacked
