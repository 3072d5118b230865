# For `ctmpc build --params`: a long horizon, one shock for all steps and a stricter confidence.
horizon: 20
rho: 1
rhos: [0.5]
n_tune: 600
n_cal: 600
n_test: 5000
discards: 20
beta: 0.01
epsilon: 0.08
x0: [-3, 1]
steps: 20
rollouts: 100
seed: 3
