<?xml version="1.0"?>
<scenario name="a client that is invited (TS 24.379 6.2.3)">
  {{/* §6.3.2.2.3, §6.3.2.2.5.2, §6.3.2.2.6.2 */}}
  <recv request="INVITE"><action>
      {{field "To" (print "<" .Identity ">")}}
      {{template "asks-tags"}}
      {{template "has-tags"}}
      {{field "Contact" ";isfocus"}}
      {{field "Supported" "timer" "tdialog" "norefersub"}}
      {{field "Session-Expires" "[0-9]+(;refresher=uac)?[[:cntrl:]]"}}
      {{field "P-Asserted-Identity" "<sip:participating@"}}
      {{field "P-Asserted-Service" "urn:urn-7:3gpp-service.ims.icsi.mcptt"}}
      {{field (or (and (or .Ambient (eq .Kind "first-to-answer")) "Priv-Answer-Mode") "Answer-Mode") (or .Mode "Auto")}}
      {{if .Ambient}}{{field "Alert-Info" "<file:///dev/null>"}}{{body "a=recvonly" (print "ambient-listening-type>" .Ambient "<")}}{{end}}
      {{body (print "<session-type>" .Kind "<")}}
      {{element "mcptt-request-uri" .ID}}
      {{element "mcptt-calling-user-id" .Other}}
      {{if .Group}}{{element "mcptt-calling-group-id" .Group}}{{end}}
      {{if .Keyed}}{{body "a=key-mgmt:mikey [A-Za-z0-9+/]{100}"}}{{end}}
      {{template "read-sdp"}}
      {{template "remember" "From"}}
  </action></recv>

  {{if eq .Mode "Manual"}}
  <send><![CDATA[
    SIP/2.0 180 Ringing
    {{template "echo"}}
    [last_To:];tag=sipp
    {{template "contact"}}
    Require: timer
    Content-Length: 0
  ]]></send>
  {{end}}

  {{if .Cancels}}
  {{template "cancelled"}}
  {{else}}
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    {{template "echo"}}
    [last_To:];tag=sipp
    {{template "contact"}}
    Require: timer
    Session-Expires: 1800;refresher=uas
    {{template "answer" .}}
  ]]></send>
  <recv request="ACK"/>
  {{template "leave" .}}
  {{end}}
</scenario>
