# Wang's calibration: his ε is for adding or removing a row, with ‖x‖ ≤ 1 and |y| ≤ 1.
_target_: dprobgd.baselines.adassp_wang.WangAdaSSP
epsilon: ${privacy.epsilon}
delta: ${privacy.delta}
