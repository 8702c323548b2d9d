# Temporal's dynamic configuration. At the default of 20 polls a second, each
# step of a chain waits up to 50 ms to be noticed.
history.transferProcessorMaxPollRPS:
  - value: 500
history.timerProcessorMaxPollRPS:
  - value: 500
