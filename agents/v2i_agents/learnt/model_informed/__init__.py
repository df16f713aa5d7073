"""Model-informed policies: networks whose inputs are physical quantities, such as each vehicle's SNR.

The inputs are worked out from the observation and the task's settings. None of them comes from the optimum. In a
training configuration these policies are `policy="link"` and, for the corridor's decentralised form, `policy="local"`.
"""
