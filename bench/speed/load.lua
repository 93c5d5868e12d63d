-- wrk URL -- MODE FILE CONNECTIONS. Each request takes the file's next line.
--   get: the line is a path.  post: the line is a path, a space and a body.
--   learn: as get, and each decision is then rewarded, by the chance that the file's first line
--   (a Lua table) gives its user and arm.
local HEAD_START = 100 -- milliseconds
local mode, chances, unopened
local requests, rewards, turn = {}, {}, 0
local json = { ["Content-Type"] = "application/json" }

function init(arguments)
  mode, unopened = arguments[1], tonumber(arguments[3])
  for line in io.lines(arguments[2]) do
    if mode == "learn" and not chances then
      chances = loadstring("return " .. line)()
    elseif mode == "post" then
      local path, body = line:match("(%S+) (.*)")
      requests[#requests + 1] = wrk.format("POST", path, json, body)
    else
      requests[#requests + 1] = wrk.format("GET", line)
    end
  end
  if mode ~= "learn" then response = nil end -- spares wrk the reading of answers
end

-- A busy server accepts connections slowly, and that wait would set the bare route's p99.
function delay()
  unopened = unopened - 1
  return unopened >= 0 and HEAD_START or 0
end

function request()
  if #rewards > 0 then return table.remove(rewards) end
  turn = turn % #requests + 1
  return requests[turn]
end

function response(_, _, body)
  local id, user, arm = body:match('"decision_id":"(%x+)".*"user":"(.-)","arm":"(.-)"')
  if id then
    local reward = math.random() < chances[user][arm] and 1 or 0
    local report = ('{"decision_id":"%s","reward":%d}'):format(id, reward)
    rewards[#rewards + 1] = wrk.format("POST", "/feedback", json, report)
  end
end

function done(summary, latency)
  local errors = summary.errors
  print(("[%f, %f, %f, %d]"):format(
    summary.requests / (summary.duration / 1e6 - HEAD_START / 1e3), latency:percentile(50) / 1000,
    latency:percentile(99) / 1000, errors.status + errors.timeout + errors.read + errors.write))
end
