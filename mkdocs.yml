site_name: Ukemi
site_description: System identification and sim-to-real transfer for Dynamixel robots
use_directory_urls: false  # So that site/index.html opens from the disk, with no server.

theme:
  name: material
  font: false  # The site loads no fonts from the network.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/weather-night, name: Switch to dark}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/weather-sunny, name: Switch to light}

# `make docs` builds with --strict, which makes each of these warnings an error.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths:
            - ros_ws/src/ukemi_core
            - ros_ws/src/ukemi_dynamixel
            - ros_ws/src/ukemi_control
            - ros_ws/src/ukemi_ros
            - firmware_tools
            - calibration
            - sim
          options:
            docstring_style: google
            docstring_options: {returns_multiple_items: false}
            filters: ["!^_", "!^model_config$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Install: start/install.md
      - Tutorial: start/tutorial.md
  - Guides:
      - Set up a robot:
          - Bring-up: guides/bring-up.md
          - Your own robot: guides/own-robot.md
          - The SO-101 and LeRobot: guides/lerobot.md
          - Servo tools: guides/servo-tools.md
          - Calibration: guides/calibration.md
          - Measuring with webcams: guides/camera.md
          - The virtual robot: guides/virtual-robot.md
      - Make it move:
          - The console: guides/console.md
          - Sim-to-real transfer: guides/transfer.md
          - Your own network: guides/networks.md
          - Motions: guides/motions.md
          - Driving: guides/driving.md
          - Falling: guides/falling.md
          - ROS 2: guides/ros.md
          - System identification from your logs: guides/logs.md
      - Go further:
          - Exporting the simulator: guides/simulators.md
          - Choosing a method: guides/methods.md
          - Searches, ranges and the kick: guides/skills.md
          - Optimal control: guides/optimal-control.md
          - Tendon rigs: guides/tendons.md
          - Your own code: guides/own-code.md
          - Many computers: guides/cluster.md
  - Concepts:
      - The sim-to-real loop: concepts/loop.md
      - System identification: concepts/bias.md
      - Architecture: concepts/architecture.md
  - Reference:
      - Commands: reference/commands.md
      - Servos, buses and safety: reference/hardware.md
      - Formats: formats.md
      - Layouts: reference/layouts.md
      - ROS interfaces: reference/ros-interfaces.md
      - Python API:
          - Overview: reference/python/index.md
          - ukemi_core: reference/python/core.md
          - ukemi_control: reference/python/control.md
          - ukemi_sim: reference/python/sim.md
          - Networks and Gymnasium: reference/python/networks.md
          - Console and cameras: reference/python/console.md
          - ukemi_firmware: reference/python/firmware.md
          - ukemi_calibration: reference/python/calibration.md
          - ukemi_ros: reference/python/ros.md
      - Benchmarks: benchmarks.md
      - Glossary: reference/glossary.md
  - Paper reproductions:
      - Papers and bodies: papers/bodies.md
      - Landing: papers/landing.md
      - Coaching: papers/coaching.md
      - The jump: papers/jump.md
      - The bongoboard: papers/bongoboard.md
      - Swimmers, walker, hopper and runner: papers/locomotion.md
      - Diving: papers/diving.md
      - Posture: papers/posture.md
