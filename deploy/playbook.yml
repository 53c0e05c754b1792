# Rolls a provisioned fleet out to its devices. Each gets its own bundle and no other.
#
#     make wheel
#     ansible-playbook -i FLEET/inventory.ini deploy/playbook.yml
- name: Install peco-node
  hosts: nodes
  become: true
  gather_facts: false
  vars:
    peco_wheel: "{{ query('fileglob', playbook_dir ~ '/../dist/peco_wsn-*.whl') | sort | last }}"
    peco_root: ""
    peco_staging: "{{ peco_root }}/opt/peco/staging"
  tasks:
    - name: Install Python's venv
      ansible.builtin.apt:
        name: python3-venv
        cache_valid_time: 86400
      when: peco_root == ""

    - name: Make the folder for the program
      ansible.builtin.file:
        path: "{{ peco_staging | dirname }}"
        state: directory
        mode: "0755"

    - name: Copy the installer, the wheel and this device's bundle
      ansible.builtin.copy:
        src: "{{ item }}"
        dest: "{{ peco_staging }}/"
        mode: "0600"
        directory_mode: "0700"
      diff: false
      loop:
        - "{{ playbook_dir }}/"
        - "{{ peco_wheel }}"
        - "{{ inventory_dir }}/nodes/{{ inventory_hostname }}"

    - name: Run the installer
      ansible.builtin.command:
        argv: [sh, install.sh, "{{ inventory_hostname }}", "{{ peco_wheel | basename }}"]
        chdir: "{{ peco_staging }}"
      environment:
        PECO_ROOT: "{{ peco_root }}"
      register: peco_installer
      changed_when: "'peco-node: changed' in peco_installer.stdout"
