"""The place of each setting of a robust filter in `System.settings`.

The method's own settings come first, and are 0 where it has no use for them. Then come those that
depend on the data, the mean of the diffuse start, the cells that were screened out, and the
method's table.
"""

OWN = 20
(
    # Of the filters with one Gaussian term; see `rules`.
    RULE,
    THRESHOLD,
    LOG_MASS,  # the log of the density's normaliser over that of a standard normal
    BEND,  # of Huber's loss
    CONSISTENCY,  # the factor on that loss
    TRIM,
    INFORMATION,  # Fisher's, of a minimax filter's density
    ANGLE,  # of the p-value psi function
    RATE,  # of outliers in contaminated noise
    FACTOR,  # their variance over that of the noise
    REGRESSORS,  # how many RobustGLST has
    # Of the filters for contaminated noise in both equations; see `branches`.
    ADDITIVE_RATE,
    INNOVATION_RATE,
    ADDITIVE_FACTOR,
    INNOVATION_FACTOR,
    PREDICTION_VARIANCE,  # filled by `complete_contaminated`
    # Of every mixture.
    TERMS,
    # Of the Student-t filter; see `student`.
    NOISE_DF,
    STATE_DF,
    LOG_PEAK,  # the log density at zero of the noise's standard t
) = range(OWN)
(
    NOISY,  # whether the model has observation noise
    SCREENED,  # how many cells were screened out
    SCREENED_DENSITY,  # their log density
    TABLE,  # where the method's table begins
    START,  # the first element of the start's mean
) = range(OWN, OWN + 5)

# The columns of each table. An M-filter has a row for each number of series seen.
LOSS_COLUMNS = 3
LOSS_BEND, LOSS_CONSISTENCY, LOSS_CUTOFF = range(LOSS_COLUMNS)
# The Student-t filter has a row for each term of its predictive density.
MIXTURE_COLUMNS = 3
MIXTURE_LOG_WEIGHT, MIXTURE_STATE_FACTOR, MIXTURE_NOISE_FACTOR = range(MIXTURE_COLUMNS)
# The grid filter has one row.
MESH_LOW, MESH_SPACING, MESH_NODES = range(3)
