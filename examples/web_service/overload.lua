-- An overload for wrk: reads of pages that are not cached, from clients that wait one second.
--
--   wrk -t1 -c2000 -d15s -s overload.lua URL -- REQUESTS_A_SECOND
--
-- By itself wrk sends a request only when another is answered, so it slows down with the server.
-- Here each free connection books the next moment of a random (Poisson) schedule instead. That
-- takes one thread, and more connections than there are requests in a second. Nor does wrk ever
-- hang up, so a header has the service give up on its behalf.

local ffi = require("ffi")
ffi.cdef([[
  typedef struct { long seconds, nanoseconds; } moment;
  int clock_gettime(int clock, moment *now);
]])

local PAGES = 100000
local HEADERS = { ["x-timeout-ms"] = "1000" }

-- A queue takes a while to build up, and the figures would be flattered by that time.
local WARM_UP_SECONDS = 5

local CLOCK_MONOTONIC = ffi.os == "OSX" and 6 or 1
local moment = ffi.new("moment")

local function now()
  ffi.C.clock_gettime(CLOCK_MONOTONIC, moment)
  return tonumber(moment.seconds) + tonumber(moment.nanoseconds) / 1e9
end

local only_thread, rate, began, booked
local page = 0

-- These are global so that `done` can read them from the thread.
sent, statuses = 0, {}

local function is_counting()
  return began and now() - began >= WARM_UP_SECONDS
end

function setup(thread)
  assert(not only_thread, "the schedule needs -t1")
  only_thread = thread
end

function init(args)
  rate = assert(tonumber(args[1]), "give the requests a second after --")
  math.randomseed(1)
end

function delay()
  began = began or now()
  booked = (booked or began) - math.log(1 - math.random()) / rate
  return math.max(0, (booked - now()) * 1000)
end

function request()
  page = page % PAGES + 1
  if is_counting() then
    sent = sent + 1
  end
  return wrk.format("GET", "/pages/" .. page, HEADERS)
end

function response(status)
  if is_counting() then
    statuses[tostring(status)] = (statuses[tostring(status)] or 0) + 1
  end
end

function done(summary)
  local seconds = summary.duration / 1e6 - WARM_UP_SECONDS
  print(string.format("Each second, after the first %d:", WARM_UP_SECONDS))
  print(string.format("  sent        %6.0f", only_thread:get("sent") / seconds))
  for status, count in pairs(only_thread:get("statuses")) do
    print(string.format("  status %s  %6.0f", status, count / seconds))
  end
end
