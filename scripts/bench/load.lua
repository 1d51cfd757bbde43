-- Sends one key after another until the time is up, and then goes quiet, so
-- that every request that was sent is also answered and counted.
-- Arguments: secret format, keys, milliseconds, order (turn or zipf), pause in
-- milliseconds, and an operator key to call /v1/verify instead of forward-auth.
-- With an operator key in CLOSER, it also closes each hold that it is given.
local ffi = require("ffi")
ffi.cdef("typedef struct { long s, ns; } instant; int clock_gettime(int, instant *);")
local instant = ffi.new("instant")

local function now()
  ffi.C.clock_gettime(1, instant)
  return tonumber(instant.s) * 1e3 + tonumber(instant.ns) / 1e6
end

local requests, at, span, ends = {}, 0, 0, nil
local closes = {}

-- The key of rank r is drawn in proportion to 1/r.
local function zipf(all, count)
  local upTo, sum, drawn = {}, 0, {}
  for rank = 1, #all do
    sum = sum + 1 / rank
    upTo[rank] = sum
  end
  for i = 1, count do
    local x, low, high = math.random() * sum, 1, #all
    while low < high do
      local middle = math.floor((low + high) / 2)
      if upTo[middle] < x then low = middle + 1 else high = middle end
    end
    drawn[i] = all[low]
  end
  return drawn
end

function init(args)
  math.randomseed(tonumber(wrk.port) + now())
  local keys, pause, operator = tonumber(args[2]), tonumber(args[5]), args[6]
  span = tonumber(args[3])
  for i = 1, keys do
    local secret = string.format(args[1], i - 1)
    wrk.headers.Authorization = "Bearer " .. (operator or secret)
    if operator then
      requests[i] = wrk.format("POST", "/v1/verify", nil, '{"key":"' .. secret .. '"}')
    else
      requests[i] = wrk.format("GET", "/v1/forward-auth/default")
    end
  end
  if args[4] == "zipf" then requests = zipf(requests, 1000000) end
  at = math.random(#requests)
  if pause > 0 then
    function delay() return math.random(0, 2 * pause) end
  end
  local closer = os.getenv("CLOSER") or ""
  if closer ~= "" then
    wrk.headers.Authorization = "Bearer " .. closer
    local close = wrk.format("POST", "/v1/holds/%s/close", nil, '{"units":{"tokens":7}}')
    function response(_, headers)
      local hold = headers["X-Key-Hold"]
      if hold then closes[#closes + 1] = string.format(close, hold) end
    end
  end
  ends = now() + span
end

function request()
  if now() >= ends then return "" end
  if #closes > 0 then return table.remove(closes) end
  at = at % #requests + 1
  return requests[at]
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format("result %d %d %d %d %d %d\n", summary.requests, e.status, e.connect + e.read + e.write + e.timeout,
    latency:percentile(50), latency:percentile(99), latency.max))
end
