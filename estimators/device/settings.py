"""What a calibration does not choose on the logs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The constants of a calibration. Lengths of time are in steps.

    Attributes:
        shortest_log: A shorter log shows only how the estimator starts.
        fewest_steps: In all logs together. Fewer cannot be parted into blocks that say anything about each other.
        fewest_values: Of one reference, for the same reason.
        folds: So many parts are left out in turn, where there are too few logs to leave out whole ones. Long blocks
            differ about as much as logs do, and short ones would flatter the correction.
        longest_piece: Longer logs are cut into pieces that run side by side, which is many times faster.
        restart_share: The estimator is also started in the middle of the logs, as on a device that is already warm.
            Those steps get this share of the weight: more would cost accuracy once it has settled.
        shift_share: The weight of the logs when they are shifted to another level of the field. It decides only what
            the logs themselves leave open.
        signals: No more readings, or patterns of the estimate, enter a regression. Beyond that, their principal
            components do, so that the step stays small.
        reach: A correction is extrapolated up to so many half-widths from the middle of what the logs covered.
        lengths: The kriging kernel's lengths, in typical distances between points, among which references choose. The
            first serves where they are too few to.
        sensor_nugget: The correction is drawn to zero at the sensors, but only as if they were this many typical
            distances away: an offset or a lag may have misled the estimate there too.
        window: The likelihood is that of stretches of about this length, which run side by side.
        settling_share: This share of each is not counted, since a filter must first find the state.
        most_steps: More steps would only make the likelihood's fit slower.
        work: The arithmetic operations that one step of that fit may take, so that it needs seconds. Running an
            estimator costs `step_overhead` operations beyond its own.
        separate_sensors: Up to so many get an offset, a lag and a noise each. More share theirs.
        usual_offset: The prior's standard deviation of an offset, as a share of the reading's own.
        usual_delay: Likewise of the steps by which a sensor lags.
        usual_change: Likewise of each change to the dynamics, as a share of a step's motion.
        evidence: The logs weigh against that prior as so many independent readings. A model that is wrong in ways that
            no parameter covers is wrong alike at every step, and would else push what sensors hardly see far off.
        guide_doubt: The share of the training data's covariance that may be added to the error of a filter's guide.
        least_gain: A part must make a left-out reading likelier by this much, in natural logarithms.
        least_gain_of_dynamics: They must gain more, since they move the field where no sensor sees it.
        most_gain: No step counts for more, so that a single spell does not decide.
        between_logs: Blocks of one log share its conditions, so their errors do not show how the next log will differ.
            With too few logs to leave out, a correction is taken to be off by this share of itself besides.
        quiet_share: The simulation's alarm is kept if it is up in no more than this share of the healthy steps.
        alarm_margin: A symptom raises the alarm at this many times the most that it reached on left-out logs. A few
            logs do not show all the conditions that a healthy device meets.
        alarm_memory: Symptoms are averaged over so many steps, to get below the noise.
        alarm_release: A worn part shows only under load, and does not heal. So its symptom fades over so many steps.
    """

    shortest_log: int = 20
    fewest_steps: int = 100
    fewest_values: int = 12
    folds: int = 4
    longest_piece: int = 4096
    restart_share: float = 0.1
    shift_share: float = 0.01
    signals: int = 16
    reach: float = 3.0
    lengths: tuple[float, ...] = (4.0, 16.0, 1.0, 0.25, 0.06)
    sensor_nugget: float = 0.1
    window: int = 200
    settling_share: float = 0.35
    most_steps: int = 1400
    work: float = 3e10
    step_overhead: int = 50_000
    separate_sensors: int = 8
    usual_offset: float = 0.1
    usual_delay: float = 2.0
    usual_change: float = 0.3
    evidence: float = 200.0
    guide_doubt: float = 0.1
    least_gain: float = 0.01
    least_gain_of_dynamics: float = 0.1
    most_gain: float = 2.0
    between_logs: float = 0.08
    quiet_share: float = 0.01
    alarm_margin: float = 1.75
    alarm_memory: int = 20
    alarm_release: int = 200
