-- The 2600B's factory scripts, written from their descriptions in the reference manual, and a
-- front panel whose operator accepts each default.

local function linear(start, stop, points)
  local levels = {}
  for index = 1, points do
    levels[index] = start + (stop - start) * (index - 1) / math.max(points - 1, 1)
  end
  return levels
end

local function logarithmic(start, stop, points)
  local levels = linear(0, 1, points)
  for index, part in ipairs(levels) do levels[index] = start * (stop / start) ^ part end
  return levels
end

-- A pulse train is a table. `source` and `sense` are "v" or "i".
local function pulse(train, index)
  local smu, level = train.smu, "level" .. train.source
  local function at(times) return type(times) == "table" and times[index] or times end
  smu.source[level] = train.levels[index]
  delay(math.max(at(train.on) - smu.measure.nplc / localnode.linefreq, 0))
  if train.buffer and train.buffer.i and train.buffer.v then
    smu.measure.iv(train.buffer.i, train.buffer.v)
  elseif train.buffer then
    smu.measure[train.sense](train.buffer[train.sense] or train.buffer)
  end
  smu.source[level] = train.bias
  delay(at(train.off))
end

local function prepare(smu, source, level)
  smu.source["autorange" .. source] = smu.AUTORANGE_ON
  smu.source.func = source == "v" and smu.OUTPUT_DCVOLTS or smu.OUTPUT_DCAMPS
  smu.source["level" .. source] = level
end

-- The simple sweeps and pulses fill nvbuffer1, and end with the output off.
local function recorded(smu, source, levels, count, measure, idle)
  local buffer = smu.nvbuffer1
  buffer.clear()
  buffer.appendmode, buffer.collecttimestamps, buffer.collectsourcevalues = 1, 1, 1
  prepare(smu, source, idle or levels[1])
  smu.source.output = smu.OUTPUT_ON
  for index = 1, count or #levels do
    if not idle then smu.source["level" .. source] = levels[index] end
    measure(buffer, index)
  end
  smu.source.output = smu.OUTPUT_OFF
  smu.source["level" .. source] = 0
end

local trains = {}

for source, sense in pairs({v = "i", i = "v"}) do
  local sourced, measured = string.upper(source), "Measure" .. string.upper(sense)

  local function sweep(smu, levels, settling, points)
    recorded(smu, source, levels, points, function(buffer)
      delay(settling or 0)
      smu.measure[sense](buffer)
    end)
  end

  local function configure(smu, bias, levels, limit, on, off, buffer, tag)
    if not (bias and limit and on and off and tag) then return false, "A parameter is missing" end
    trains[tag] = {smu = smu, source = source, sense = sense, bias = bias, levels = levels,
                   limit = limit, on = on, off = off, buffer = buffer}
    return true, "OK"
  end

  _G["Sweep" .. sourced .. "List" .. measured] = sweep
  for name, levels in pairs({Lin = linear, Log = logarithmic}) do
    _G["Sweep" .. sourced .. name .. measured] = function(smu, start, stop, settling, points)
      sweep(smu, levels(start, stop, points), settling)
    end
    _G["ConfigPulse" .. sourced .. measured .. "Sweep" .. name] =
      function(smu, bias, start, stop, limit, on, off, points, buffer, tag)
        return configure(smu, bias, levels(start, stop, points), limit, on, off, buffer, tag)
      end
  end
  _G["ConfigPulse" .. sourced .. measured] =
    function(smu, bias, level, limit, on, off, points, buffer, tag)
      return configure(smu, bias, linear(level, level, points), limit, on, off, buffer, tag)
    end
  _G["Pulse" .. sourced .. measured] = function(smu, bias, level, on, off, points)
    local train = {smu = smu, source = source, sense = sense, bias = bias, on = on, off = off,
                   levels = linear(level, level, points), buffer = smu.nvbuffer1}
    recorded(smu, source, train.levels, points, function(_, index) pulse(train, index) end, bias)
  end
end

function InitiatePulseTest(tag)
  local train = trains[tag]
  if not train then return false, "No pulse train has this tag" end
  local settings, name = train.smu.source, "limit" .. train.sense
  local limit, auto = settings[name], settings["autorange" .. train.source]
  settings[name] = train.limit
  prepare(train.smu, train.source, train.bias)
  for index = 1, #train.levels do pulse(train, index) end
  settings[name], settings["autorange" .. train.source] = limit, auto
  return true, "OK"
end

-- The channels share one diode, so their trains run in turn.
function InitiatePulseTestDual(first, second)
  local done, message = InitiatePulseTest(first)
  if not done then return done, message end
  return InitiatePulseTest(second)
end

function QueryPulseConfig(tag)
  local train = trains[tag]
  return train and {tag = tag, smu = train.smu, bias = train.bias, limit = train.limit,
                    ton = train.on, toff = train.off, points = #train.levels, buf = train.buffer}
end

-- The slope dI/dV at each point of a sweep, by central differences.
for _, source in ipairs({"v", "i"}) do
  _G["gm_" .. source .. "sweep"] = function(smu, start, stop, points)
    local amperes, volts, slopes = smu.makebuffer(points), smu.makebuffer(points), {}
    amperes.appendmode, volts.appendmode = 1, 1
    local function measure() smu.measure.iv(amperes, volts) end
    recorded(smu, source, linear(start, stop, points), points, measure)
    for index = 1, points do
      local before, after = math.max(index - 1, 1), math.min(index + 1, points)
      slopes[index] = (amperes[after] - amperes[before]) / (volts[after] - volts[before])
    end
    if source == "v" then return slopes, amperes, volts end
    return slopes, volts, amperes
  end
end

function i_leakage_measure(smu, level, limit, source_delay, low_limit, measure_delay)
  smu.source.limiti, smu.source.levelv = limit, level
  delay(source_delay)
  smu.source.limiti, smu.measure.rangei = low_limit, low_limit
  delay(measure_delay)
  return smu.measure.i()
end

function i_leakage_threshold(smu, level, limit, source_delay, low_limit, measure_delay, most, timeout)
  local current = i_leakage_measure(smu, level, limit, source_delay, low_limit, measure_delay)
  local deadline = os.clock() + timeout
  while math.abs(current) >= most and os.clock() < deadline do current = smu.measure.i() end
  return math.abs(current) < most
end

-- Digital lines read as they were written, and are pulled high at first.
for name, width in pairs(digio and {digio = 14, tsplink = 3} or {}) do
  local port, state = getmetatable(_G[name]).Objects, 2 ^ width - 1
  function port.readport() return state end
  function port.readbit(line) return bit.getfield(state, line, 1) end
  local function write(value, mask)
    mask = mask - bit.bitand(mask, _G[name].writeprotect)
    state = state - bit.bitand(state, mask) + bit.bitand(value, mask)
  end
  function port.writeport(value) write(value, 2 ^ width - 1) end
  function port.writebit(line, value) write(value == 0 and 0 or 2 ^ width - 1, 2 ^ (line - 1)) end
end

local panel = getmetatable(display).Objects
function panel.menu(_, items) return string.match(items, "%S+") end
function panel.inputvalue(_, default, least) return default or least or 0 end
function panel.prompt(_, _, _, default, least) return default or least or 0 end
getmetatable(panel.loadmenu).Objects.catalog = function() return next, {} end
