# Installs otamax and its units on Debian or Raspberry Pi OS. README.md lists the variables.
- name: Install otamax
  hosts: all
  become: "{{ otamax_prefix is not defined }}"
  gather_subset: [min]  # the service manager and Python are all that is asked about
  vars:
    top: "{{ playbook_dir }}/.."  # a clone, or the folder of `otamax demo --copy`
    project: "{{ otamax_project | default(top) }}"
    local_otamax: "{{ otamax_command | default(top + '/run' if (top + '/run') is file else 'otamax') }}"
    local_keys: "{{ otamax_keys | default(top + '/keys') }}"
    local_wheels: "{{ otamax_wheels | default(top + '/build/deploy') }}"
    root: "{{ otamax_prefix | default('') }}"
    on_system: "{{ otamax_prefix is not defined }}"
    with_systemd: "{{ otamax_prefix is not defined and ansible_facts.service_mgr == 'systemd' }}"
    nodes: "{{ otamax_nodes | default([]) }}"
    is_controller: "{{ otamax_controller | default(false) }}"
    has_controller: "{{ otamax_address is defined }}"
  tasks:
    - name: Check that a controller has an address
      ansible.builtin.assert:
        that: has_controller or not is_controller
        fail_msg: Set otamax_address to where the nodes find the controller.
        quiet: true

    - name: Check that a robot's program is there
      ansible.builtin.assert:
        that: otamax_program is abs and otamax_program is file and otamax_program.endswith('.py')
        fail_msg: "otamax_program is {{ otamax_program }}. Give the absolute path of a Python file on this machine."
        quiet: true
      when: otamax_program is defined

    - name: Check that a robot's program has a nonce
      ansible.builtin.assert:
        that: otamax_nonce is defined and otamax_nonce | string is match('^[A-Za-z0-9_.:-]+$')
        fail_msg: "Set otamax_nonce to a new word for this run. It takes letters, digits and _ . : -"
        quiet: true
      when: otamax_program is defined

    - name: Check the node names
      ansible.builtin.assert:
        that: item.name is string and item.name is match('^[A-Za-z0-9_-]+$')
        fail_msg: "A unit's name takes letters, digits, - and _. Rename or quote the node {{ item.name }}."
        quiet: true
      loop: "{{ nodes }}"

    - name: Prepare on this machine
      delegate_to: localhost
      become: false
      run_once: true
      block:
        - name: Check that there is something to install
          ansible.builtin.assert:
            that: otamax_wheels is defined or (project + '/sdr_node') is directory
            fail_msg: >-
              {{ project }} is no clone of otamax. Set otamax_project to one,
              or otamax_wheels to a folder with its wheel.
            quiet: true
        - name: Make the keys that are missing
          ansible.builtin.command:
            argv: ["{{ local_otamax }}", keys, "{{ otamax_scenario }}", --out, "{{ local_keys }}"]
          register: keys_made
          changed_when: "'Made keys' in keys_made.stdout"
          when: has_controller
        - name: Make a folder for the scenario
          ansible.builtin.tempfile:
            state: directory
          register: bundle
          changed_when: false
        - name: Gather the scenario and the files that it names
          ansible.builtin.command:
            argv: ["{{ local_otamax }}", check, "{{ otamax_scenario }}", --bundle, "{{ bundle.path }}"]
          changed_when: false
        - name: Build the wheel
          ansible.builtin.command:
            argv: ["{{ ansible_playbook_python }}", -m, pip, wheel, --no-deps, -w, "{{ local_wheels }}", "{{ project }}"]
          changed_when: false
          when: otamax_wheels is not defined
        - name: Find the wheel
          ansible.builtin.find:
            paths: "{{ local_wheels }}"
            patterns: otamax-*.whl
          register: wheels

    - name: Prepare the system
      when: on_system
      block:
        - name: Install libiio and Python
          ansible.builtin.apt:
            name: [libiio0, libiio-utils, python3-venv, python3-packaging, udev]
            cache_valid_time: 3600
        - name: Add the account
          ansible.builtin.user:
            name: otamax
            system: true
            groups: plugdev
            home: /var/lib/otamax
            shell: /usr/sbin/nologin

    - name: Make the folders
      ansible.builtin.file:
        path: "{{ root }}{{ item }}"
        state: directory
        mode: "0755"
      loop: [/opt/otamax, /etc/otamax/nodes, /etc/otamax/keys/nodes, /etc/systemd/system, /etc/udev/rules.d]

    - name: Copy the wheel
      ansible.builtin.copy:
        src: "{{ newest }}"
        dest: "{{ root }}/opt/otamax/{{ newest | basename }}"
        mode: "0644"
      vars:
        newest: "{{ (wheels.files | sort(attribute='mtime') | last).path }}"
      register: wheel

    - name: Install what otamax needs
      ansible.builtin.pip:
        name: "{{ wheel.dest }}"
        virtualenv: "{{ root }}/opt/otamax"
        virtualenv_command: "{{ ansible_facts.python.executable }} -m venv"
      notify: Restart the nodes

    # pip leaves a wheel alone whose version number is already installed.
    - name: Replace otamax itself
      ansible.builtin.pip:
        name: "{{ wheel.dest }}"
        virtualenv: "{{ root }}/opt/otamax"
        extra_args: --force-reinstall --no-deps
      when: wheel is changed
      notify: Restart the nodes

    - name: Copy the public keys
      ansible.builtin.copy:
        src: "{{ local_keys }}/{{ item }}"
        dest: "{{ root }}/etc/otamax/keys/{{ item }}"
        mode: "0644"
      loop: "{{ ['controller.key'] + (every_node if is_controller else []) }}"
      vars:
        every_node: >-
          {{ query('fileglob', local_keys + '/nodes/*.key') | map('basename') | map('regex_replace', '^', 'nodes/') | list }}
      when: has_controller
      notify: Restart the nodes

    - name: Copy this host's own secret keys, and no others
      ansible.builtin.copy:
        src: "{{ local_keys }}/{{ file }}"
        dest: "{{ root }}/etc/otamax/keys/{{ file }}"
        owner: "{{ 'otamax' if on_system else omit }}"
        mode: "0600"
      loop: "{{ (['controller'] if is_controller else []) + nodes | map(attribute='name') | map('regex_replace', '^', 'nodes/') | list }}"
      vars:  # `otamax keys` gives a name that would collide on some file system a file with its hash in front
        prefix: "+{{ (item | basename | hash('sha256'))[:12] }}-"
        distinct: "{{ query('fileglob', local_keys + '/nodes/' + prefix + '*.key_secret') | map('basename') | list }}"
        file: "{{ 'nodes/' + distinct[0] if distinct and item != 'controller' else item + '.key_secret' }}"
      diff: false
      when: has_controller
      notify: Restart the nodes

    - name: Write each node's settings
      ansible.builtin.copy:
        dest: "{{ root }}/etc/otamax/nodes/{{ item.name }}.env"
        content: |
          RADIO={{ item.radio }}
          CONTROLLER={{ otamax_address | default('') }}
          SECONDS_ON_AIR={{ otamax_async_seconds | default(60) }}
          SECONDS_FOLLOWING={{ otamax_follow_seconds | default(86400) }}
          OPTIONS={{ item.options | default('') }}
          NODE_OPTIONS={{ item.node_options | default('') }}
          ASYNC_OPTIONS={{ item.async_options | default('') }}
          FOLLOW_OPTIONS={{ item.follow_options | default('') }}
          PROGRAM={{ otamax_program | default('') | basename }}
          NONCE={{ otamax_nonce | default('') }}
          ROBOT_OPTIONS={{ item.robot_options | default('') }}
        mode: "0644"
      loop: "{{ nodes }}"
      notify: Restart the nodes

    - name: Set up the controller
      when: is_controller
      block:
        - name: Write the controller's settings
          ansible.builtin.copy:
            dest: "{{ root }}/etc/otamax/controller.env"
            content: |
              BIND={{ otamax_bind | default('tcp://127.0.0.1:5570') }}
              OPTIONS={{ otamax_controller_options | default('') }}
            mode: "0644"

    - name: Copy the scenario and its files
      ansible.builtin.copy:
        src: "{{ bundle.path }}/"
        dest: "{{ root }}/etc/otamax/"
        mode: "0644"
        directory_mode: "0755"
      notify: Restart the nodes

    - name: Copy the robots' program, and the Python files beside it
      ansible.builtin.copy:
        src: "{{ item }}"
        dest: "{{ root }}/etc/otamax/program/"
        mode: "0644"
        directory_mode: "0755"
      loop: "{{ query('fileglob', otamax_program | dirname + '/*.py') if otamax_program is defined else [] }}"

    - name: Remove the scenario's folder from this machine
      ansible.builtin.file:
        path: "{{ bundle.path }}"
        state: absent
      delegate_to: localhost
      become: false
      run_once: true
      changed_when: false

    - name: Copy the units
      ansible.builtin.copy:
        src: "{{ playbook_dir }}/systemd/"
        dest: "{{ root }}/etc/systemd/system/"
        mode: "0644"
      notify: Restart the nodes

    - name: Copy the udev rules
      ansible.builtin.copy:
        src: "{{ top }}/hardware/53-otamax-pluto.rules"
        dest: "{{ root }}/etc/udev/rules.d/"
        mode: "0644"
      notify: Apply the udev rules

    - name: Start the nodes, now and at boot
      ansible.builtin.systemd:
        name: "otamax-node@{{ item.name }}"
        enabled: true
        state: started
        daemon_reload: true
      loop: "{{ nodes }}"
      when: with_systemd and has_controller

  handlers:
    - name: Apply the udev rules
      ansible.builtin.command: udevadm {{ item }}
      loop: [control --reload, trigger --subsystem-match=usb]
      changed_when: true
      when: with_systemd

    - name: Reload the units
      ansible.builtin.systemd:
        daemon_reload: true
      listen: Restart the nodes
      when: with_systemd

    - name: Restart each node
      ansible.builtin.systemd:
        name: "otamax-node@{{ item.name }}"
        state: restarted
      loop: "{{ nodes }}"
      listen: Restart the nodes
      when: with_systemd and has_controller
