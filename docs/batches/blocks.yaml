# Caching whole blocks, after Ioannis Ntzios (Volos, 2019).
experiments:
  - name: size
    sim: blocks
    cache: [20, 40, 60, 80, 100, 120, 140, 160, 180, 200]

  - name: lambda
    sim: blocks
    cache: 200
    lambda: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]

  - name: threshold
    sim: blocks
    cache: 200
    threshold: [1, 2, 3, 4, 5]

  - name: exponent
    sim: blocks
    cache: 200
    exponent: [0.8, 1.0, 1.1, 1.2, 1.4, 1.6, 1.8, 2.0]

  - name: after-the-merge
    sim: blocks
    difficulty: 0
