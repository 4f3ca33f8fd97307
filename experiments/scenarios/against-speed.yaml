about: Nodes so far apart that only their motion spreads a value, against their speed
scenario:
  protocol: async
  range: [0, 100]
  nodes: 12
  rounds: 300
  round_s: 1
  motion: {model: random-waypoint, area_m: [200, 200], speed_m_s: 2, pause_s: 0}
  topology: {radius: 40}
vary:
  motion.speed_m_s: [0, 1, 2, 4, 8, 16]
