-- Exercises LuaJIT's interpreter, which is written in assembly: its bytecodes, fast functions, FFI and unwinding.
io.stdout:setvbuf('line')
assert(not jit.status())

local values = { 0, 1, -1, 2, 7, 0.5, -2.75, 255, 1e10, 2 ^ 31, -2 ^ 53, 1 / 0, '12' }

for _, a in ipairs(values) do
  print('constants', a + 3, 3 - a, a * 1.5, a / 4, 9 / a, a % 5, 5 % a, -a, a == 7, a ~= '12', not a, a .. 'x' .. a)
  for _, b in ipairs(values) do
    local x, y = tonumber(a), tonumber(b)
    print('operators', a + b, a - b, a * b, a / b, a % b, a ^ b, a == b, x < y, x <= y, x > y, x >= y, a and b, a or b)
    print('two', math.min(a, b), math.max(a, b, 1), math.fmod(a, b), math.atan2(a, b), math.pow(a, b), math.ldexp(a, 3))
    print('bits', bit.band(a, b), bit.bor(a, b), bit.bxor(a, b), bit.lshift(a, b), bit.rshift(a, b))
    print('bits', bit.arshift(a, b), bit.rol(a, b), bit.ror(a, b), bit.bnot(a), bit.bswap(a), bit.tobit(a))
  end
  for name in ('abs floor ceil sqrt log log10 exp sin cos tan asin acos atan sinh cosh tanh frexp modf'):gmatch('%w+') do
    print(name, math[name](a))
  end
end

for _, text in ipairs({ '', 'a', 'Hello, World', ('xyZ'):rep(40) }) do
  print('strings', #text, text:upper(), text:lower(), text:reverse(), text:sub(2, -2), text:byte(1, 3))
  print('strings', text < 'b', text:find('o', 1, true), ('%q %5.2f'):format(text, #text), text:gsub('%l', string.upper))
end
print('conversions', string.char(65), tostring(1.5), tonumber('0x10'), type(nil), type(print), select('#', 1, nil))

local list, squares = {}, 0
for i = 1, 3000 do list[i] = i * 7919 % 1009 end
table.sort(list, function(a, b) return a > b end)
for i = #list, 1, -3 do squares = squares + list[i] ^ 2 end
for key, value in pairs({ 1, 2, 3, a = 4, b = 5, [2.5] = 6 }) do squares = squares + value + #tostring(key) end
repeat squares = math.floor(squares / 3) until squares < 1000
while squares % 7 ~= 0 do squares = squares + 1 end
print('tables', squares, table.remove(list, 5), table.concat(list, ',', 1, 9), next({ 8 }), unpack(list, 20, 24))

local function fibonacci(n) return n < 2 and n or fibonacci(n - 1) + fibonacci(n - 2) end
local function count_down(n, ...) if n == 0 then return ... end return count_down(n - 1, n, ...) end
local function counter()
  local count, label = 0, nil
  return function() count = count + 1; label = 'counted'; return count, label end
end
local tick = counter()
print('calls', fibonacci(22), #{ count_down(200) }, tick(), tick(), loadstring(string.dump(counter))()())

local meta = {}
for name in ('add sub mul div mod pow unm concat call index'):gmatch('%w+') do
  meta['__' .. name] = function(_, b) return name .. type(b) end
end
meta.__eq, meta.__lt, meta.__le = function() return true end, function() return false end, function() return true end
meta.__newindex = function(object, key, value) rawset(object, key, value * 2) end
meta.__tostring = function() return 'object' end
local p, q = setmetatable({}, meta), setmetatable({}, meta)
p.field, p[1] = 4, 5
print('metamethods', p + 1, 1 - p, p * q, p / 2, p % 2, p ^ 2, -p, p .. 'x', p(1), p.absent, p[9], p.field, rawget(p, 1))
print('metamethods', p == q, p < q, p <= q, rawequal(p, q), getmetatable(p) == meta, p)

local function overflow() return 1 + overflow() end
print('errors', pcall(error, 'plain', 0))
print('errors', (pcall(function() return {} + 1 end)), (pcall(overflow)), (pcall(assert, false)), pcall(assert, 1, 2))
print('errors', xpcall(function() through_c(error, { code = 7 }) end, function(problem) return problem.code end))
print('errors', pcall(through_c, pcall, through_c, error, 'nested', 0))
print('errors', pcall(table.sort, { 3, 2, 1 }, function() error('in sort', 0) end))

local worker = coroutine.create(function(a)
  local b = coroutine.yield(a + 1)
  local _, c = pcall(function() return coroutine.yield(b * 2) end)
  error(yield_from_c(c), 0)
end)
for turn = 1, 5 do print('coroutines', coroutine.status(worker), coroutine.resume(worker, turn)) end
for value in coroutine.wrap(function() for i = 1, 3 do coroutine.yield(i) end end) do print('wrapped', value) end

local events = 0
debug.sethook(function() events = events + 1 end, 'crl', 10)
fibonacci(8)
debug.sethook()
print('hooks', events)

local finalized = 0
for i = 1, 20000 do
  list[i % 100] = { tostring(i), function() return i end }
  if i % 1000 == 0 then getmetatable(newproxy(true)).__gc = function() finalized = finalized + 1 end end
end
collectgarbage()
print('collector', finalized)

local ffi = require('ffi')
ffi.cdef([[
  typedef struct { long quot, rem; } ldiv_t;
  ldiv_t ldiv(long, long);
  double atan2(double, double);
  float fmaf(float, float, float);
  int snprintf(char *, size_t, const char *, ...);
  void qsort(void *, size_t, size_t, int (*)(const int *, const int *));
]])
local buffer = ffi.new('char[200]')
ffi.C.snprintf(buffer, 200, '%s %g %ld %ld %ld %ld %g', 'text', 1.5, 1LL, 2LL, 3LL, 4LL, 2.5)
print('ffi', ffi.string(buffer), ffi.C.ldiv(47, 5).rem, ffi.C.atan2(1, 2), ffi.C.fmaf(2, 3, 4), 3ULL ^ 30, -7LL / 2)
local array = ffi.new('int[200]')
for i = 0, 199 do array[i] = i * 7919 % 211 end
ffi.C.qsort(array, 200, 4, function(a, b) return a[0] - b[0] end)
print('callbacks', array[0], array[100], array[199])
local many = ffi.cast('double (*)(int, double, char, float, int, int, short, int, int, double)', function(...)
  local sum = 0
  for position, value in ipairs({ ... }) do sum = sum + position * value end
  return sum
end)
print('callbacks', many(1, 2.5, 3, 4.5, 5, 6, 7, 8, 9, 10.5))
print('callbacks', pcall(ffi.cast('void (*)(void)', function() error('in a callback', 0) end)))
