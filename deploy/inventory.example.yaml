# Copy this file, and put in your hosts and your radios' serial numbers.
all:
  vars:
    otamax_scenario: "{{ playbook_dir }}/scenario.yaml"
    otamax_address: tcp://controller.example:5570  # where the nodes find the controller
    otamax_bind: tcp://0.0.0.0:5570
  hosts:
    controller.example:
      otamax_controller: true
      otamax_controller_options: --trials 100
    pi-1.example:
      otamax_nodes:
        - {name: a, radio: "serial:AAAA"}
        - {name: b, radio: "serial:BBBB"}
    pi-2.example:
      otamax_nodes:
        - name: c
          radio: serial:CCCC
          options: --value-from /run/sensor/celsius
          follow_options: --window 96
