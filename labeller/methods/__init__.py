from labeller.calibration import Calibration
def survey(calibration, pose, moves): return calibration
