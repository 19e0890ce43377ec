# The simulated bench, as pyvisa-sim definitions: identity, terminations and resources.
# A device's `twin` table is pnlab's addition. It holds the model's own figures, in V, A, Hz and s.
# Every serial number starts with SIM.
#
#   class           the module and class in pnlab/sim/twins that give the behaviour
#   role            its table in the bench file that `pnlab sim serve --write-bench` writes
#   like            a model whose `twin` table supplies the keys that are left out
#   envelope        corners (V, A) of what the output can deliver
#   over_range      how far a range reaches past its name
#   lowest_limits, default_limits   compliance (V, A)
#   overhead        time of a reading, beside settling and integration
#   reading_times   of an LCR meter: short, medium and long
#   serial          baud rate, data bits, parity (0 none, 1 odd); 9600, 8, 0 if left out
spec: "1.1"

devices:
  keithley-2400:
    eom: &lf
      GPIB INSTR: {q: "\n", r: "\n"}
      TCPIP SOCKET: {q: "\n", r: "\n"}
      ASRL INSTR: {q: "\r", r: "\r"}
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIM2400,C30   Mar 17 2006 09:29:29/A02  /K/J"}
      - &no-options {q: "*OPT?", r: "0"}
    twin:
      class: "keithley2400:Keithley2400Twin"
      role: smu
      voltage_ranges: &to-200-volts [0.2, 2, 20, 200]
      current_ranges: [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1]
      envelope: &20-watts [[21, 1.05], [210, 0.105]]
      over_range: 1.05
      lowest_limits: [2e-4, 1e-9]
      default_limits: [21, 1.05e-4]
      default_nplc: 1
      overhead: 5e-4
      range_compliance: yes

  keithley-2401:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 2401,SIM2401,B02   Jan 20 2021 10:19:49/B01  /W/N"}
      - *no-options
    twin:
      like: keithley-2400
      voltage_ranges: [0.2, 2, 20]
      envelope: [[21, 1.05]]

  keithley-2410:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 2410,SIM2410,C33   Mar 31 2015 09:32:39/A02  /J/K"}
      - *no-options
    twin:
      like: keithley-2400
      voltage_ranges: [0.2, 2, 20, 1000]
      current_ranges: [1e-6, 1e-5, 1e-4, 1e-3, 2e-2, 0.1, 1]
      envelope: [[21, 1.05], [1100, 0.021]]

  keithley-2450:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS,MODEL 2450,SIM2450,1.7.3c"}
    twin:
      class: "keithley2450:Keithley2450Twin"
      role: smu
      voltage_ranges: [0.02, 0.2, 2, 20, 200]
      current_ranges: [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1]
      envelope: *20-watts
      over_range: 1.05
      lowest_limits: [0.02, 1e-9]
      default_limits: [21, 1.05e-4]
      default_nplc: 1
      overhead: 3e-4

  keithley-2470:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS,MODEL 2470,SIM2470,1.7.3c"}
    twin:
      like: keithley-2450
      voltage_ranges: [0.2, 2, 20, 200, 1000]
      envelope: [[21, 1.05], [210, 0.105], [1100, 0.0105]]
      breakdown_protection: yes

  keithley-2602b:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keithley Instruments Inc., Model 2602B, SIM2602, 3.0.0"}
    twin:
      class: "keithley2600:Keithley2600Twin"
      role: smu
      voltage_ranges: [0.1, 1, 6, 40]
      current_ranges: [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 3]
      envelope: [[6.06, 3.03], [40.4, 1.01]]
      over_range: 1.01
      lowest_limits: [0.01, 1e-8]
      default_limits: [40, 1]
      default_nplc: 1
      overhead: 1e-4

  keithley-2612b:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keithley Instruments Inc., Model 2612B, SIM2612, 3.0.0"}
    twin:
      class: "keithley2600:Keithley2600Twin"
      role: smu
      voltage_ranges: *to-200-volts
      current_ranges: [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 1.5]
      envelope: [[20.2, 1.515], [202, 0.101]]
      over_range: 1.01
      lowest_limits: [0.02, 1e-8]
      default_limits: [20, 0.1]
      default_nplc: 1
      overhead: 1e-4

  keithley-2636b:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keithley Instruments Inc., Model 2636B, SIM2636, 3.0.0"}
    twin:
      like: keithley-2612b
      current_ranges: [1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 1.5]
      lowest_limits: [0.02, 1e-10]

  keysight-b2902:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,B2902A,SIM2902,3.4.2011.5100"}
    twin:
      class: "keysight_b2900:B2900Twin"
      role: smu
      channels: 2
      voltage_ranges: *to-200-volts
      current_ranges: [1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 1.5, 3]
      envelope: [[6, 3.03], [21, 1.515], [210, 0.105]]
      over_range: 1.05
      lowest_limits: [0.02, 1e-8]
      default_limits: [2, 1e-4]
      default_nplc: 0.1
      overhead: 2e-5

  keysight-e4980a:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,E4980A,SIM4980,A.02.10"}
      - {q: "*OPT?", r: "001"}
    twin:
      class: "lcr_meter:LcrMeterTwin"
      role: lcr
      highest_frequency: 2e6
      list_points: 201
      most_averages: 256
      reading_times: [0.0056, 0.088, 0.22]

  hp-4284a:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "HEWLETT-PACKARD,4284A,SIM4284,REV01.20"}
      - {q: "*OPT?", r: "001,0,0,0,0"}
    twin:
      class: "lcr_meter:LcrMeterTwin"
      role: lcr
      highest_frequency: 1e6
      list_points: 10
      most_averages: 128
      reading_times: [0.03, 0.18, 0.82]
      high_power_switch: yes

  lakeshore-336:
    eom: &crlf
      GPIB INSTR: {q: "\r\n", r: "\r\n"}
      TCPIP SOCKET: {q: "\r\n", r: "\r\n"}
      ASRL INSTR: {q: "\r\n", r: "\r\n"}
    dialogues:
      - {q: "*IDN?", r: "LSCI,MODEL336,SIM0336/#######,2.9"}
    twin:
      class: "lakeshore:LakeShoreTwin"
      role: temperature
      inputs: [A, B, C, D]
      outputs: 4
      last_curve: 59
      longest_message: 255
      serial: [57600, 7, 1]

  lakeshore-335:
    eom: *crlf
    dialogues:
      - {q: "*IDN?", r: "LSCI,MODEL335,SIM0335/#######,1.2"}
    twin:
      like: lakeshore-336
      inputs: [A, B]
      outputs: 2
      voltage_output: yes

  lakeshore-331:
    eom: *crlf
    dialogues:
      - {q: "*IDN?", r: "LSCI,MODEL331S,SIM331,120407"}
    twin:
      class: "lakeshore:LakeShoreTwin"
      role: temperature
      inputs: [A, B]
      outputs: 2
      last_curve: 41
      longest_message: 64
      serial: [9600, 7, 1]
      one_heater: yes

# A model's first resource is the one that is listed. The others reach the same instrument.
resources:
  GPIB0::24::INSTR: {device: keithley-2400}
  GPIB0::17::INSTR: {device: keysight-e4980a}
  GPIB0::12::INSTR: {device: lakeshore-336}
  GPIB0::22::INSTR: {device: keithley-2401}
  GPIB0::25::INSTR: {device: keithley-2410}
  GPIB0::18::INSTR: {device: keithley-2450}
  GPIB0::19::INSTR: {device: keithley-2470}
  GPIB0::26::INSTR: {device: keithley-2602b}
  GPIB0::27::INSTR: {device: keithley-2612b}
  GPIB0::28::INSTR: {device: keithley-2636b}
  GPIB0::23::INSTR: {device: keysight-b2902}
  GPIB0::16::INSTR: {device: hp-4284a}
  GPIB0::11::INSTR: {device: lakeshore-335}
  GPIB0::10::INSTR: {device: lakeshore-331}
  ASRL1::INSTR: {device: keithley-2400}
  ASRL2::INSTR: {device: lakeshore-331}
  ASRL3::INSTR: {device: lakeshore-335}
  ASRL4::INSTR: {device: lakeshore-336}
  TCPIP0::keithley-2450.invalid::5025::SOCKET: {device: keithley-2450}
  TCPIP0::keithley-2612b.invalid::5025::SOCKET: {device: keithley-2612b}
  TCPIP0::keysight-b2902.invalid::5025::SOCKET: {device: keysight-b2902}
  TCPIP0::keysight-e4980a.invalid::5025::SOCKET: {device: keysight-e4980a}
  TCPIP0::lakeshore-336.invalid::7777::SOCKET: {device: lakeshore-336}
