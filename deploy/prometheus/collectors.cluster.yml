# Each collector by its own address: counters mean nothing through a load balancer.
- targets: ["collector-1:4318", "collector-2:4318"]
