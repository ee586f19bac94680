"""Every tolerance of the dispatch, smallest first. Those that end in MW are in MW.

Work passes from the solvers to the cuts, the screening and the last check. Each step of that ladder tolerates a
little more than the one before. If it did not, what one step had accepted could be sent back by the next, for ever.
"""

# --- What counts as zero ---

# A matrix entry or a weight below this is left out of a program. HiGHS's own threshold is 1e-9, and on a large net
# the entries below that add up to more than `CUT_MW`.
NO_FACTOR = 1e-12
# A solver's value below this is its rounding, and a variable with less room than this is left out of a program.
NO_VALUE = 1e-11
# A range, a loss or a change of flow below this is none. It is rounding in sums of up to 1e6 MW.
NO_MW = 1e-9

# --- The ladder ---

# 1. HiGHS keeps its rows within 1e-7, its default, and Gurobi is set to a tenth of that. Worst loadings are found to
#    the same precision, since the dispatch is no more exact.
SOLVER_MW = 1e-7
# 2. A cut is added only if the proposal breaks it by more than this. So the solver cannot think that it holds already.
CUT_MW = 1e-6
# 3. The screening reports a limit only if it is passed by more than this. So a policy that was too good to give a cut
#    is not reported again.
SCREENING_MW = 2e-6
# 4. The least curative actions are sought among policies that pass a limit by at most this. So the policy that passed
#    the screening is always among them.
ACTION_MW = 5e-6
# 5. When cuts no longer move the master, every limit is eased in steps of `CUT_MW`, by at most this. With
#    `SCREENING_MW` on top, it stays below a violation.
STALL_MW = 6e-6
# 6. The last check, the certificate and `validate` call a limit violated beyond this. It is the figure that the manual
#    promises.
VIOLATION_MW = 1e-5
# 7. A stored dispatch counts as altered if it is out of balance by more than this. Files round, and people retype.
STORED_MW = 1e-4

# --- Discrete choices and costs ---

# A lever that is this near a tap stands on it. It is `CUT_MW`, as a shifter's value is in MW too.
ON_TAP_MW = 1e-6
# Two costs that differ by less than this share are equal, and the simpler answer is kept.
SAME_COST = 1e-8
# A trial has lost once it is dearer than its rival by this share. It lies above `SAME_COST`, so a tie is finished.
LOST_COST = 1e-7
