# Twelve nodes, so far apart that they are hardly ever all connected. Values travel with the nodes.
protocol: async
range: [0, 100]
nodes: 12
rounds: 300
round_s: 1
motion: {model: random-waypoint, area_m: [200, 200], speed_m_s: 2, pause_s: 0}
topology: {radius: 40}
