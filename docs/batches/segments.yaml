# Caching long objects by segment, after a study at the Technical University of
# Crete.
experiments:
  - name: policies
    sim: segments

  - name: cv1
    sim: segments
    layout: fixed
    policy: [lru-i, lrlfu]
    admission: [plain, das1]
    cv1: [9e-7, 9e-6, 9e-5, 9e-4, 9e-3, 9e-2]

  - name: cv2
    sim: segments
    layout: fixed
    policy: [lru-i, lrlfu]
    admission: [das1, das2]
    cv1: 9e-7
    cv2: [9e-6, 9e-5, 9e-4, 9e-3, 9e-2]

  - &workload
    name: mandelbrot
    sim: segments
    layout: pyramid
    admission: plain
    shift: [0, 10, 25, 50, 100]

  - <<: *workload
    name: drift
    shift: 0
    drift: [10, 50, 100, 250]

  - <<: *workload
    name: segment-size
    shift: 0
    layout: fixed
    segment: [32, 100, 200, 400]
