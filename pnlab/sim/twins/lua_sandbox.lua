-- The Lua half of lua_sandbox.py. A script sees `globals` and nothing else.
-- Values are converted here, since lupa cannot safely call back into a running coroutine.
local names, describe, insert, translate, most_instructions, most_kilobytes = ...
local HOOK_INTERVAL, CALL_COST = 1000, 200  -- in instructions
local create, resume, yield = coroutine.create, coroutine.resume, coroutine.yield
local globals, owners = {}, setmetatable({}, {__mode = "k"})
local thread, instructions_left, halted, used_instrument

-- An error that pcall does not catch.
local function halt(reason)
  halted = reason
  error(reason, 0)
end

local function charge(instructions)
  instructions_left = instructions_left - instructions
  if instructions_left < 0 then halt("instructions") end
  if collectgarbage("count") > most_kilobytes then
    collectgarbage()
    if collectgarbage("count") > most_kilobytes then halt("memory") end
  end
end

local function hook() charge(HOOK_INTERVAL) end

local function limited(body)
  local new = create(function(...) return body(...) end)
  debug.sethook(new, hook, "", HOOK_INTERVAL)
  return new
end

-- Lua 5.1 cannot yield through its own pcall, so the call runs in a coroutine that passes waits on.
local function relay(inner, ok, ...)
  if coroutine.status(inner) ~= "dead" then return relay(inner, resume(inner, yield(...))) end
  debug.sethook(inner)
  if halted then halt(halted) end
  return ok, ...
end

function globals.pcall(body, ...)
  local inner = limited(body)
  return relay(inner, resume(inner, ...))
end

function globals.xpcall(body, handler)
  local results = {globals.pcall(body)}
  if results[1] then return unpack(results, 1, table.maxn(results)) end
  return false, handler(results[2])
end

-- A pass of a loop that used the instrument takes time, so that polling sees it change.
local function loop_pass()
  if used_instrument then
    used_instrument = false
    yield("loop")
  end
end

-- The prefix also keeps precompiled code, which Lua does not verify, from being loaded.
function globals.loadstring(source)
  source = source .. ""
  -- Anything else would raise a Python exception, which pcall would hand to the script.
  if type(source) ~= "string" then error("bad argument", 2) end
  local chunk, problem = loadstring("local __pass = ...; " .. translate(source), "=line")
  if not chunk then return nil, problem end
  setfenv(chunk, globals)
  return function() return chunk(loop_pass) end
end

local import

-- What Python gets: a scalar, one of its own objects, or a shallow copy of a table.
local function export(value, nested)
  local kind = type(value)
  if kind ~= "table" and kind ~= "function" then return value end
  if owners[value] or nested or kind == "function" then return owners[value] or tostring(value) end
  local copy = insert()
  for key, each in pairs(value) do insert(copy, export(key, true), export(each, true)) end
  return copy
end

local function map(convert, ...)
  local values, count = {...}, select("#", ...)
  for index = 1, count do values[index] = convert(values[index]) end
  return unpack(values, 1, count)
end

local function result(state, ...)
  if state == "wait" then return result(yield("wait")) end
  if state == "error" then
    local level = 2  -- Find the script's own line.
    while level < 9 and (debug.getinfo(level) or {}).source ~= "=line" do level = level + 1 end
    error((...), level)
  end
  if state == "halt" then halt("raised") end
  return map(import, ...)
end

local function wrap(python_function)
  return function(...)
    used_instrument = true
    charge(CALL_COST)
    return result(python_function(map(export, ...)))
  end
end

-- The metatable has the instrument's own layout, which some drivers read.
local function proxy(owner, luatype, Getters, Setters, Objects, item)
  local meta = {Getters = Getters, Setters = Setters, Objects = Objects, luatype = luatype}
  function meta.__index(_, key)
    if Getters[key] then return (Getters[key]()) end
    if item and type(key) == "number" then return (item(key)) end
    return Objects[key]
  end
  function meta.__newindex(_, key, value)
    if not Setters[key] then error("cannot set " .. tostring(key) .. " in a read-only table", 2) end
    Setters[key](value)
  end
  local object = setmetatable({}, meta)
  owners[object] = owner
  return object
end

function import(value)
  if type(value) ~= "userdata" then return value end
  local parts, entries = {describe(value)}, {}
  if parts[1] == "function" then return wrap(parts[2]) end
  if parts[1] == "object" then return proxy(value, map(import, unpack(parts, 2, 6))) end
  for index = 2, #parts, 2 do entries[parts[index]] = import(parts[index + 1]) end
  return entries
end

local function start(source)
  halted, used_instrument = nil, false
  thread = limited(function()
    local chunk, problem = globals.loadstring(source)
    if not chunk then return "syntax", problem end
    chunk()
    return "done"
  end)
end

local function advance(refill, ...)
  if refill then instructions_left = most_instructions end
  local ok, state, problem = resume(thread, ...)
  if ok then return state, problem end
  if state == "not enough memory" then return "memory", nil end
  return halted or "error", type(state) == "string" and state or type(state)
end

local function serve(owner, name, ...)
  instructions_left = most_instructions
  local ok, value = resume(limited(function(...)
    charge(0)
    local field = globals[owner][name]
    if type(field) == "function" then return field(map(import, ...)) end
    return field
  end), ...)
  if ok then return export(value) end
end

string.dump = nil
for name in string.gmatch([[assert error gcinfo getmetatable ipairs math next pairs rawequal rawget
    rawset select setmetatable string table tonumber tostring type unpack]], "%S+") do
  globals[name] = _G[name]
end
for name, value in pairs(import(names)) do globals[name] = value end
globals._G = globals
function globals.collectgarbage()
  collectgarbage()
  return collectgarbage("count")
end
return start, advance, serve
