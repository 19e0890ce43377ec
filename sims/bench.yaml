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
#   nplc            of a DC meter: its span or, if there are more than two, its only values
#   voltage_noise, current_noise    rms at 1 NPLC: a part of the range, and a floor
#   input_resistances   of a picoammeter: measuring voltage, and measuring current
#   buffer          the most readings in the trace buffer
#   reading_bit     of the measurement register, which a new reading sets; 64 if left out
#   shunts          resistance of each current range
#   outputs         of a supply: highest voltage, highest current, and the voltage's step
#   reading_times   of an LCR meter: short, medium and long
#   settling        the automatic delay on each of the lowest current ranges (A, s)
#   quiet_time      after a command on RS-232, during which a message is lost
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
      locks_buffer: yes

  # This and the adapter have no address on the default bench.
  keithley-2400-old:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIM2400,C12   Jun  5 1998 10:14:02/A02  /F/D"}
      - *no-options
    twin:
      like: keithley-2400
      old_firmware: yes

  prologix:
    eom: {GPIB INSTR: {q: "\n", r: "\n"}}
    dialogues:
      - {q: "++ver", r: "Prologix GPIB-ETHERNET Controller version 01.06.06.00 (SIM)"}
    twin:
      class: "prologix:PrologixTwin"
      serial: [115200, 8, 0]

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
      tsp_link: yes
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
      tsp_link: yes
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
      tsp_link: yes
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
      settling: [[1e-9, 1], [1e-8, 0.3], [1e-7, 0.05]]

  keysight-b2902:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,B2902A,SIM2902,3.4.2011.5100"}
    twin:
      class: "keysight_b2900:B2900Twin"
      role: smu
      signed_errors: yes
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
      signed_errors: yes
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
      signed_errors: yes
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
      diode_types: [1]
      output_modes: yes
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

  lakeshore-350:
    eom: *crlf
    dialogues:
      - {q: "*IDN?", r: "LSCI,MODEL350,SIM0350/SIM3062,2.0"}
    twin:
      like: lakeshore-336
      inputs: [A, B, C, D1, D2, D3, D4, D5]
      resistor_inputs: [A, B, C]
      slowest_ramp: 0.001
      heater_ranges: 5

  lakeshore-224:
    eom: *crlf
    dialogues:
      - {q: "*IDN?", r: "LSCI,MODEL224,SIM0224/#######,1.2"}
    twin:
      class: "lakeshore:LakeShoreTwin"
      role: temperature
      monitor: yes
      inputs: [A, B, C1, C2, C3, C4, C5, D1, D2, D3, D4, D5]
      diode_types: [1]
      outputs: 0
      last_curve: 59
      longest_message: 255
      serial: [57600, 7, 1]

  lakeshore-218:
    eom: *crlf
    dialogues:
      - {q: "*IDN?", r: "LSCI,MODEL218S,SIM218,120407"}
    twin:
      like: lakeshore-224
      inputs: [1, 2, 3, 4, 5, 6, 7, 8]
      input_groups: yes
      diode_types: [0, 1]
      last_curve: 28
      longest_message: 64
      serial: [9600, 7, 1]
      one_query: yes
      quiet_time: 0.05

  lakeshore-340:
    eom: *crlf
    dialogues:
      - {q: "*IDN?", r: "LSCI,MODEL340,SIM340,061407"}
    twin:
      like: lakeshore-331
      diode_types: [0, 1, 2]
      last_curve: 60
      heater_ranges: 5
      volatile_curves: yes
      numbered_inputs: yes

  lakeshore-331:
    eom: *crlf
    dialogues:
      - {q: "*IDN?", r: "LSCI,MODEL331S,SIM331,120407"}
    twin:
      class: "lakeshore:LakeShoreTwin"
      inputs: [A, B]
      diode_types: [0, 1, 8, 9]
      outputs: 2
      last_curve: 41
      longest_message: 64
      serial: [9600, 7, 1]
      role: temperature
      one_query: yes
      quiet_time: 0.05
      one_heater: yes

  keysight-34401a:
    eom: &lf-only
      GPIB INSTR: {q: "\n", r: "\n"}
      TCPIP SOCKET: {q: "\n", r: "\n"}
      ASRL INSTR: {q: "\n", r: "\r\n"}
    dialogues:
      - {q: "*IDN?", r: "HEWLETT-PACKARD,34401A,SIM34401,11-5-2"}
    twin:
      class: "multimeter:KeysightDmmTwin"
      signed_errors: yes
      voltage_ranges: &dmm-volts [0.1, 1, 10, 100, 1000]
      current_ranges: [0.01, 0.1, 1, 3]
      shunts: [5.1, 5.1, 0.1, 0.1]
      over_range: 1.2
      nplc: [0.02, 0.2, 1, 10, 100]
      default_nplc: 10
      voltage_noise: [1e-6, 5e-7]
      current_noise: [3e-6, 0]
      overhead: 6e-4

  keysight-34461a:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,34461A,SIM34461,A.02.17-02.40-02.17-00.52-04-01"}
      - {q: "*OPT?", r: "0,0,0"}
    twin:
      like: keysight-34401a
      truevolt: yes
      current_ranges: [1e-4, 1e-3, 0.01, 0.1, 1, 3]
      shunts: [100, 100, 5, 5, 0.1, 0.1]

  keithley-2000:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 2000,SIM2000,A20  /A02"}
      - *no-options
    twin:
      class: "multimeter:Keithley2000Twin"
      keithley2000: yes
      reading_bit: 32
      buffer: 1024
      dc_suffix: ":DC"
      voltage_ranges: *dmm-volts
      current_ranges: [0.01, 0.1, 1, 3]
      shunts: [10, 0.1, 0.1, 0.1]
      over_range: 1.2
      nplc: [0.01, 10]
      default_nplc: 1
      voltage_noise: [4e-7, 5e-7]
      current_noise: [3e-6, 0]
      overhead: 3e-4

  keithley-dmm6500:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS,MODEL DMM6500,SIM6500,1.7.3c"}
    twin:
      class: "dmm6500:Dmm6500Twin"
      tsp_link: yes
      dmm6500: yes
      voltage_ranges: *dmm-volts
      current_ranges: [1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 3]
      shunts: [1e4, 1e3, 100, 10, 1, 0.1, 0.1]
      over_range: 1.2
      nplc: [0.0005, 12]
      default_nplc: 1
      voltage_noise: [4e-7, 5e-7]
      current_noise: [3e-6, 0]
      overhead: 0.02

  keithley-6485:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 6485,SIM6485,B04   Nov 15 2006 09:46:24/A02  /E"}
    twin:
      class: "picoammeter:PicoammeterTwin"
      dc_suffix: ":DC"
      current_ranges: [2e-9, 2e-8, 2e-7, 2e-6, 2e-5, 2e-4, 2e-3, 2e-2]
      over_range: 1.05
      nplc: [0.01, 50]
      default_nplc: 5
      current_noise: [1e-5, 2e-14]
      offset: 3e-13
      input_resistances: [2e14, 0.05]
      buffer: 2500
      overhead: 8e-4

  keithley-6487:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 6487,SIM6487,A06   Jun 20 2006 15:08:40/A02  /C/F"}
    twin:
      like: keithley-6485
      class: "picoammeter:Keithley6487Twin"
      role: smu
      keithley6487: yes
      buffer: 3000
      source_ranges: [10, 50, 500]
      source_steps: [2e-4, 1e-3, 1e-2]

  keithley-6517b:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 6517B,SIM6517,A13/700x"}
    twin:
      like: keithley-6485
      class: "picoammeter:Keithley6517Twin"
      role: smu
      electrometer: yes
      reading_bit: 32
      current_ranges: [2e-11, 2e-10, 2e-9, 2e-8, 2e-7, 2e-6, 2e-5, 2e-4, 2e-3, 2e-2]
      nplc: [0.01, 10]
      default_nplc: 1
      current_noise: [1e-5, 1e-15]
      offset: 2e-14
      input_resistances: [2e14, 0.2]
      voltage_ranges: [2, 20, 200]
      voltage_noise: [1e-6, 1e-6]
      buffer: 50000
      overhead: 2e-3
      source_ranges: [100, 1000]
      source_steps: [0.005, 0.05]

  keysight-e3631a:
    eom: *lf-only
    dialogues:
      - {q: "*IDN?", r: "HEWLETT-PACKARD,E3631A,SIM3631,2.1-5.0-1.0"}
    twin:
      class: "power_supply:PowerSupplyTwin"
      signed_errors: yes
      one_switch: yes
      output_names: [P6V, P25V, N25V]
      outputs: [[6.18, 5.15, 5e-4], [25.75, 1.03, 1.5e-3], [-25.75, 1.03, 1.5e-3]]

  keysight-e36312a:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,E36312A,SIM36312,2.1.0-1.0.4-1.12"}
    twin:
      class: "power_supply:PowerSupplyTwin"
      signed_errors: yes
      channel_lists: yes
      output_ratings: [P6V, P25V, N25V]
      output_names: [CH1, CH2, CH3]
      outputs: [[6.18, 5.15, 3.6e-4], [25.75, 1.03, 1.5e-3], [25.75, 1.03, 1.5e-3]]

  rigol-dp832:
    eom: *lf-only
    dialogues:
      - {q: "*IDN?", r: "RIGOL TECHNOLOGIES,DP832,SIM832,00.01.16"}
      - {q: "*OPT?", r: "0,0,0,0,0,0"}
    twin:
      class: "power_supply:PowerSupplyTwin"
      rigol: yes
      output_names: [CH1, CH2, CH3]
      outputs: [[32, 3.2, 0.01], [32, 3.2, 0.01], [5.3, 3.2, 0.01]]

  keithley-2420:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 2420,SIM2420,C30   Mar 17 2006 09:29:29/A02  /H/L"}
      - *no-options
    twin:
      like: keithley-2400
      voltage_ranges: [0.2, 2, 20, 60]
      current_ranges: [1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 3]
      envelope: [[21, 3.15], [63, 1.05]]
      lowest_limits: [2e-4, 1e-8]

  keithley-2460:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS,MODEL 2460,SIM2460,1.7.3c"}
    twin:
      like: keithley-2450
      voltage_ranges: [0.2, 2, 7, 10, 20, 100]
      current_ranges: [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 4, 5, 7]
      envelope: [[7.35, 7.35], [10.5, 5.25], [21, 4.2], [105, 1.05]]
      lowest_limits: [0.2, 1e-6]
      default_limits: [7.35, 1.05e-4]

  keithley-2657a:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keithley Instruments Inc., Model 2657A, SIM2657, 1.1.6"}
    twin:
      like: keithley-2602b
      channels: 1
      voltage_ranges: [200, 500, 1500, 3000]
      current_ranges: [1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 2e-3, 2e-2, 0.12]
      envelope: [[1515, 0.1212], [3030, 0.0202]]
      lowest_limits: [20, 1e-10]
      default_limits: [20, 1e-3]
      settling: [[1e-9, 1], [1e-8, 0.3], [1e-7, 0.05]]

  keysight-b2901bl:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,B2901BL,SIM2901,5.0.2029.1911"}
    twin:
      like: keysight-b2902
      channels: 1
      voltage_ranges: [0.2, 2, 20]
      current_ranges: [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 1.5]
      envelope: [[21, 1.515]]

  keysight-b2910bl:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,B2910BL,SIM2910,5.0.2029.1911"}
    twin:
      like: keysight-b2902
      channels: 1
      current_ranges: [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 1.5]
      envelope: [[21, 1.515], [210, 0.105]]
      lowest_limits: [0.02, 1e-9]

  keysight-b2962a:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,B2962A,SIM2962,2.2.1744.8725"}
    twin:
      like: keysight-b2902
      current_ranges: [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 1.5, 3]
      limit_picks_range: yes

  # From here on, a model has no address on the default bench.
  keithley-2450-tsp:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS,MODEL 2450,SIM2450,1.7.3c"}
    twin: {like: keithley-2450, language: TSP}

  keithley-2460-tsp:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS,MODEL 2460,SIM2460,1.7.3c"}
    twin: {like: keithley-2460, language: TSP}

  keithley-2470-tsp:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS,MODEL 2470,SIM2470,1.7.3c"}
    twin: {like: keithley-2470, language: TSP}

  keithley-dmm6500-tsp:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS,MODEL DMM6500,SIM6500,1.7.3c"}
    twin: {like: keithley-dmm6500, language: TSP}

  keithley-2601b:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keithley Instruments Inc., Model 2601B, SIM2601, 3.0.0"}
    twin: {like: keithley-2602b, channels: 1}

  keithley-2604b:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keithley Instruments Inc., Model 2604B, SIM2604, 3.0.0"}
    twin: {like: keithley-2602b, tsp_link: no}

  keithley-2611b:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keithley Instruments Inc., Model 2611B, SIM2611, 3.0.0"}
    twin: {like: keithley-2612b, channels: 1}

  keithley-2614b:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keithley Instruments Inc., Model 2614B, SIM2614, 3.0.0"}
    twin: {like: keithley-2612b, tsp_link: no}

  keithley-2634b:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keithley Instruments Inc., Model 2634B, SIM2634, 3.0.0"}
    twin: {like: keithley-2636b, tsp_link: no}

  keithley-2635b:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keithley Instruments Inc., Model 2635B, SIM2635, 3.0.0"}
    twin: {like: keithley-2636b, channels: 1}

  keysight-b2901:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,B2901A,SIM2901,3.4.2011.5100"}
    twin: {like: keysight-b2902, channels: 1}

  keysight-b2912:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,B2912A,SIM2912,3.4.2011.5100"}
    twin:
      like: keysight-b2902
      current_ranges: [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 1.5, 3]
      lowest_limits: [0.02, 1e-9]

  keysight-b2911:
    eom: *lf
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,B2911A,SIM2911,3.4.2011.5100"}
    twin: {like: keysight-b2912, channels: 1}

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
  GPIB1::1::INSTR: {device: keysight-34401a}
  GPIB1::2::INSTR: {device: keysight-34461a}
  GPIB1::3::INSTR: {device: keithley-2000}
  GPIB1::4::INSTR: {device: keithley-dmm6500}
  GPIB1::5::INSTR: {device: keithley-6485}
  GPIB1::6::INSTR: {device: keithley-6487}
  GPIB1::7::INSTR: {device: keithley-6517b}
  GPIB1::8::INSTR: {device: keysight-e3631a}
  GPIB1::9::INSTR: {device: keysight-e36312a}
  GPIB1::10::INSTR: {device: rigol-dp832}
  GPIB1::11::INSTR: {device: keithley-2420}
  GPIB1::12::INSTR: {device: keithley-2460}
  GPIB1::13::INSTR: {device: keithley-2657a}
  GPIB1::14::INSTR: {device: keysight-b2901bl}
  GPIB1::15::INSTR: {device: keysight-b2910bl}
  GPIB1::16::INSTR: {device: keysight-b2962a}
  GPIB0::13::INSTR: {device: lakeshore-218}
  GPIB0::14::INSTR: {device: lakeshore-224}
  GPIB0::15::INSTR: {device: lakeshore-340}
  GPIB0::9::INSTR: {device: lakeshore-350}
  ASRL1::INSTR: {device: keithley-2400}
  ASRL2::INSTR: {device: lakeshore-331}
  ASRL3::INSTR: {device: lakeshore-335}
  ASRL4::INSTR: {device: lakeshore-336}
  TCPIP0::keithley-2450.invalid::5025::SOCKET: {device: keithley-2450}
  TCPIP0::keithley-2612b.invalid::5025::SOCKET: {device: keithley-2612b}
  TCPIP0::keysight-b2902.invalid::5025::SOCKET: {device: keysight-b2902}
  TCPIP0::keysight-e4980a.invalid::5025::SOCKET: {device: keysight-e4980a}
  TCPIP0::lakeshore-336.invalid::7777::SOCKET: {device: lakeshore-336}
