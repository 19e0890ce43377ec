-- What every TSP instrument adds to Lua. This runs inside the sandbox, as a script does.

local function keys(entries)
  local key
  return function() key = next(entries, key) return key end
end

-- Lua's own are written in C, through which a function cannot wait.
local function each(iterate)
  return function(entries, visit)
    for key, value in iterate(entries) do
      local result = visit(key, value)
      if result ~= nil then return result end
    end
  end
end
table.foreach, table.foreachi = each(pairs), each(ipairs)
function table.setn() end
function table.getn(entries) return math.max(tonumber(rawget(entries, "n")) or 0, #entries) end

function makegetter(owner, name) return function() return owner[name] end end
function makesetter(owner, name) return function(value) owner[name] = value end end
function meminfo() return 24576 - gcinfo(), 24576 end

-- Scripts
local refuse, scripts = syntax_error, {}
syntax_error = nil
script = {user = {scripts = scripts, catalog = function() return keys(scripts) end}}
script.catalog, script.factory = script.user.catalog, {catalog = function() return keys({}) end}
function script.load() end
function script.restore() end

function script.new(source, name)
  local body, problem = loadstring(source)
  if not body then refuse(problem) end
  local new = {name = name or "", source = source, autorun = "no", run = body}
  function new.save() end
  function new.list() print(source) end
  if new.name ~= "" then scripts[name] = new end
  return setmetatable(new, {__call = body})
end

function script.newautorun(source, name)
  local new = script.new(source, name)
  new()
  return new
end

function script.delete(name)
  if _G[name] == scripts[name] then _G[name] = nil end
  scripts[name] = nil
end

function script.run() script.anonymous() end
script.anonymous, run = script.new(""), script.run

-- `localnode` also holds every global, and `node` holds the instruments on TSP-Link.
do
  local meta, find = getmetatable(localnode), linked
  setmetatable(meta.Objects, {__index = _G})
  linked, node = nil, setmetatable({}, {__index = function(nodes, number)
    local found = find(number)
    if found == true then return localnode end
    nodes[number] = found or nil
    return found or nil
  end})
  function meta.Objects.execute(source) script.new(source)() end
  function meta.Objects.getglobal(name) return _G[name] end
  function meta.Objects.setglobal(name, value) _G[name] = value end
end

local queued = {}
dataqueue = setmetatable({CAPACITY = 128}, {
  __index = function(_, name) return name == "count" and #queued or nil end,
})
function dataqueue.clear() queued = {} end
function dataqueue.next() return table.remove(queued, 1) end
function dataqueue.add(value)
  if #queued == dataqueue.CAPACITY then return false end
  queued[#queued + 1] = value
  return true
end

local strings = {}
userstring = {
  add = function(name, value) strings[name] = value end,
  delete = function(name) strings[name] = nil end,
  get = function(name) return strings[name] end,
  catalog = function() return keys(strings) end,
}

-- Bits are numbered from 1.
bit = {}
function bit.getfield(value, index, width) return math.floor(value / 2 ^ (index - 1)) % 2 ^ width end
function bit.setfield(value, index, width, field)
  local change = math.floor(field) % 2 ^ width - bit.getfield(value, index, width)
  return math.floor(value) + change * 2 ^ (index - 1)
end
function bit.test(value, index) return bit.getfield(value, index, 1) == 1 end
function bit.get(value, index) return bit.getfield(value, index, 1) * 2 ^ (index - 1) end
function bit.set(value, index) return bit.setfield(value, index, 1, 1) end
function bit.clear(value, index) return bit.setfield(value, index, 1, 0) end
function bit.toggle(value, index) return bit.bitxor(value, 2 ^ (index - 1)) end
function bit.bitor(a, b) return math.floor(a) + math.floor(b) - bit.bitand(a, b) end
function bit.bitxor(a, b) return bit.bitor(a, b) - bit.bitand(a, b) end
function bit.bitand(a, b)
  local result = 0
  for index = 1, 32 do
    if bit.test(b, index) then result = result + bit.get(a, index) end
  end
  return result
end

-- TSP's operator `a | b` is translated to `a + __or + b`, and so are the others.
local function infix(apply)
  local function left(a)
    return setmetatable({}, {__add = function(_, b) return apply(a, b) end})
  end
  return setmetatable({}, {__add = left})
end
__or, __and, __xor = infix(bit.bitor), infix(bit.bitand), infix(bit.bitxor)
__left = infix(function(value, places) return math.floor(value) * 2 ^ places end)
__right = infix(function(value, places) return math.floor(value / 2 ^ places) end)

-- Lua 5.0 loops over a table without `pairs`.
function __each(iterator)
  if type(iterator) == "table" then return pairs(iterator) end
  return iterator
end
